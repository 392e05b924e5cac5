"""What commands leave for people and scripts: result folders, tables, plots and HTML."""
