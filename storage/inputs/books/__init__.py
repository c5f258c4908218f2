"""The parts of the positions reader: from a broker's or a fund's table to lines of a book."""
