"""`python -m aftercast`."""

from aftercast.cli import main

if __name__ == "__main__":
    main()
