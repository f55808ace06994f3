"""What holds a flow besides its terms: boundary values, and the pressures that the equations leave open."""
