"""Statistical models, from the rows that enter them to their estimates."""
