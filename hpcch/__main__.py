"""`python -m hpcch` is the `hpcch` command."""

from hpcch.app.cli import main

if __name__ == "__main__":
    main()
