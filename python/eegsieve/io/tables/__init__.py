"""Text and spreadsheets: their layout, columns, clocks and headsets."""
