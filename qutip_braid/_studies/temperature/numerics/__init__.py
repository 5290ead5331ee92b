"""The numerics that only temperature and response use."""
