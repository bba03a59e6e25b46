"""What every page is built from: charts, tables, controls, and the HTML around them."""
