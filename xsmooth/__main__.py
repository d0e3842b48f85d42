"""`python -m xsmooth`: the `xsmooth` command."""

from xsmooth.cli import main

if __name__ == "__main__":
    main()
