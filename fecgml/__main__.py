"""`python -m fecgml` is the command `fecgml`."""

from fecgml.cli.main import run

if __name__ == "__main__":
    run()
