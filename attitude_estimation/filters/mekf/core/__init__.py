"""The error state, its covariance and the Kalman update. It knows no sensor."""
