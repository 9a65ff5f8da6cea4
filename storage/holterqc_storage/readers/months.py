"""Files abbreviate the months like this. The standard library's names follow the machine's locale."""

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
