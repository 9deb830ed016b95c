"""Reports: one HTML file, one workbook, and the plots in them."""
