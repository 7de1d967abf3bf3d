"""Makes ``python -m zonoplan`` work."""

from zonoplan.cli import main

if __name__ == "__main__":
    main()
