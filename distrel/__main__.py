"""`python -m distrel`."""

from distrel.cli.main import main

if __name__ == "__main__":
    main()
