"""Questions about a questionnaire. Each table is an ordinary design, so these only combine."""
