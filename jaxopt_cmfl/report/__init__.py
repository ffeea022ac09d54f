"""Results for people: text, tables, plots and a page for the browser."""
