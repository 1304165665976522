"""From the findings on many cases to the term at fault."""
