"""What every way through a book shares: its rows and answers, and the running and reporting of jobs."""
