"""`python -m psr_minent` is the `psr-minent` program."""

from .cli import main

if __name__ == "__main__":
    main()
