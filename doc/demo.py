"""Find the regimes in a week of aftershocks, print them, and draw them. `make demo` runs this."""

from skpoint import MMPPEstimator, plotting
from skpoint.datasets import load_ridgecrest

print("Fitting. The first run compiles the kernels, which takes about half a minute.")
quakes = load_ridgecrest()
model = MMPPEstimator(n_states=4, time_unit="h", random_state=0).fit(quakes)

segments = model.segments(quakes)
segments["per_hour"] = model.rates_[segments["state"]].round(1)
for column in ("start", "end"):
    segments[column] = segments[column].dt.strftime("%Y-%m-%d %H:%M")
print(f"\nRegimes of the {len(quakes)} Ridgecrest earthquakes (UTC):\n")
print(segments.to_string(index=False))

plotting.plot_states(model, quakes).figure.savefig("demo.png", dpi=110)
print("\nSaved the plot as demo.png.")
