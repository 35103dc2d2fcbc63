import sys

from sensorbench.app.cli import main

sys.exit(main())
