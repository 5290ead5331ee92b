"""The family of Abdesselam and Chakrabarti alone, and its closed forms."""
