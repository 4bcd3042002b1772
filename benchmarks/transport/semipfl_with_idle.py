"""The real `semipfl` command, with the idle method's folder added to its methods."""

from pathlib import Path

import semipfl.methods
from semipfl_cli.main import main

semipfl.methods.__path__.append(str(Path(__file__).with_name("methods")))
main()
