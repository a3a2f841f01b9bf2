"""All the data of a run, and the part of it that a decision may see."""
