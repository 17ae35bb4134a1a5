"""Everything that is computed about scored specs: their posterior, the support of clauses, and the findings."""
