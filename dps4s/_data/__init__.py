"""What a mechanism may ask of its units, and the answers for units that are held in memory."""
