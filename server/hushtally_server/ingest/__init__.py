"""Taking in reports: issuing tickets, checking each report, and committing them in groups."""
