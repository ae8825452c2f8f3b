"""SBML in and out, through python-libsbml. A file is translated into the model language, and read as that."""
