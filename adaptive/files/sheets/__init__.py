"""A CSV file or a workbook as rows of cells, and what one cell can mean."""
