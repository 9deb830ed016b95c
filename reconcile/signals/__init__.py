"""From raw tags to steady periods and operating regimes."""
