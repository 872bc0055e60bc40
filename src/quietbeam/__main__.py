"""``python -m quietbeam``."""

from .commands.app import main

if __name__ == "__main__":
    main()
