"""What users ask of a system, with a folder for each subject."""
