"""Makes ``python -m zonoplan`` work. Python then looks for our packages in the current folder first."""

import sys

from zonoplan._shadows import DEPENDENCIES

if __name__ == "__main__":
    try:
        from zonoplan.cli import main

        main()
    except ImportError as error:
        if error.name not in DEPENDENCIES:
            raise
        print(f"ImportError: {error}", file=sys.stderr)
        sys.exit(2)  # as for bad input; a traceback's status of 1 would read as a negative answer
