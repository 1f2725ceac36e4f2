"""Would this estimate be wrong? A guard raises what is sure, and returns warnings of the rest."""
