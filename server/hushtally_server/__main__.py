"""`python -m hushtally_server` is the `hushtally` command."""

from hushtally_cli import main

if __name__ == "__main__":
    main()
