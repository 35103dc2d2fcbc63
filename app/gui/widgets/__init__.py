"""Small parts that know no bench: fields, questions, colours and pacing."""
