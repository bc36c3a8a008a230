"""`python -m hushtally_cli` is the `hushtally` command."""

from hushtally_cli import main

if __name__ == "__main__":
    main()
