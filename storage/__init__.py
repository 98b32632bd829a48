"""The files around a job: settings that it reads, and the folder and tables that it writes."""
