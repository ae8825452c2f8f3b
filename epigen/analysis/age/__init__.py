"""Analysis over a continuous age: the McKendrick-von Foerster equations."""
