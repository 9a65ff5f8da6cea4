"""The second stage turns the measurements of a block into its grades, reasons and review marks."""
