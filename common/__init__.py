"""What every part needs: errors, wording, random streams, options, and files around a job."""
