"""Camera figures by the method of EMVA Standard 1288, from the European Machine Vision Association.

The arithmetic is made to agree with the association's reference implementation, emva1288 1.0.2.
It is not certified.
"""
