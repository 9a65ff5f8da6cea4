"""The band of frequencies that a recorder passed, and whether it is too narrow to show the waves."""
