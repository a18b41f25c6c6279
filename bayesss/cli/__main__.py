"""``python -m bayesss.cli``, for when the command is not on the path."""

from bayesss.cli import main

main(prog_name="bayesss")
