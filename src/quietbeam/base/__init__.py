"""What every layer needs: errors, notes, progress and safe writing."""
