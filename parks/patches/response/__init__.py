"""The linear response of a closed-shell molecule on spline patches."""
