import sys

from epigen.cli import main

sys.exit(main())
