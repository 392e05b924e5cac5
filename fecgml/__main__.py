import sys

from fecgml.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
