"""Text or a workbook as a `Table` that knows its lines and units. No surveying."""
