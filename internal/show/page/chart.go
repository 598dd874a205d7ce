package page

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

const (
	maxColumns  = 64
	maxVersions = 5   // that have a colour of their own
	plotHeight  = 170 // in pixels
	maxLabels   = 7   // along the time axis
)

// A point is one dump on the chart.
type point struct {
	time    time.Time
	version string
}

// A period is the time that one column spans: some hours, or else some months.
type period struct {
	name, layout  string
	hours, months int
}

var periods = []period{
	{name: "hour", layout: "2 Jan 15:04", hours: 1},
	{name: "6 hours", layout: "2 Jan 15:04", hours: 6},
	{name: "day", layout: "2 Jan", hours: 24},
	{name: "week", layout: dayLayout, hours: 7 * 24},
	{name: "month", layout: "Jan 2006", months: 1},
	{name: "year", layout: "2006", months: 12},
}

// start returns when the period that holds a time begins. Go's time starts on a Monday, and so do the weeks.
func (p period) start(t time.Time) time.Time {
	if p.months == 0 {
		return t.UTC().Truncate(time.Duration(p.hours) * time.Hour)
	}
	year, month, _ := t.UTC().Date()
	return time.Date(year, month-(month-1)%time.Month(p.months), 1, 0, 0, 0, 0, time.UTC)
}

func (p period) after(start time.Time, n int) time.Time {
	return start.AddDate(0, n*p.months, 0).Add(time.Duration(n*p.hours) * time.Hour)
}

// A chart has a column for each period, stacked by version.
type chart struct {
	Period  string
	Height  int
	Undated int
	Legend  []series
	Bars    []bar
	Rules   []rule
	Labels  []label

	period period
	starts []time.Time // of the columns
}

type series struct {
	Name          string
	Colour, Count int
}

// In a bar and a label, X and Width are in percent.
type bar struct {
	X, Width, Y, Height float64
	Colour              int
	Title               string
}

type label struct {
	X     float64
	Text  string
	Minor bool // left out in a narrow window
}

// A rule is a line across the chart, at a count.
type rule struct{ Y, Count int }

// newChart returns nil if no dump has a time.
func newChart(all []point) *chart {
	points := slices.DeleteFunc(slices.Clone(all), func(p point) bool { return !isDated(p.time) })
	if len(points) == 0 {
		return nil
	}
	c := &chart{Height: plotHeight, Undated: len(all) - len(points)}
	byTime := func(a, b point) int { return a.time.Compare(b.time) }
	c.divide(slices.MinFunc(points, byTime).time, slices.MaxFunc(points, byTime).time)
	colours := c.chooseSeries(points)
	counts := make([][maxVersions + 1]int, len(c.starts))
	totals := make([]int, len(c.starts))
	for _, p := range points {
		column := c.column(p.time)
		counts[column][colours[p.version]]++
		totals[column]++
	}
	c.draw(counts, c.scale(slices.Max(totals)))
	return c
}

// divide takes the shortest period that needs few enough columns.
func (c *chart) divide(first, last time.Time) {
	const minColumns = 12 // or one dump would be a bar as wide as the page
	for _, c.period = range periods {
		if c.period.after(c.period.start(first), maxColumns).After(last) {
			break
		}
	}
	c.Period = c.period.name
	for t := c.period.start(first); !t.After(last) || len(c.starts) < minColumns; t = c.period.after(t, 1) {
		c.starts = append(c.starts, t)
	}
}

func (c *chart) column(t time.Time) int {
	column, _ := slices.BinarySearchFunc(c.starts, c.period.start(t), time.Time.Compare)
	return column
}

// chooseSeries fills the legend, and returns each version's colour. The rarest versions share the last.
func (c *chart) chooseSeries(points []point) map[string]int {
	counts := countVersions(points)
	versions := commonestFirst(counts)
	named := versions[:min(len(versions), maxVersions)]
	slices.SortFunc(named, compareVersions)
	colours := map[string]int{}
	for i, version := range named {
		colours[version] = i
		c.Legend = append(c.Legend, series{Name: version, Colour: i, Count: counts[version]})
	}
	if rare := versions[len(named):]; len(rare) > 0 {
		others := series{Name: count(len(rare), "other version"), Colour: maxVersions}
		for _, version := range rare {
			colours[version] = maxVersions
			others.Count += counts[version]
		}
		c.Legend = append(c.Legend, others)
	}
	return colours
}

func countVersions(points []point) map[string]int {
	counts := map[string]int{}
	for _, p := range points {
		counts[p.version]++
	}
	return counts
}

func commonestFirst(counts map[string]int) []string {
	return slices.SortedFunc(maps.Keys(counts), func(a, b string) int {
		return cmp.Or(cmp.Compare(counts[b], counts[a]), cmp.Compare(a, b))
	})
}

// compareVersions puts 1.9 before 1.10.
func compareVersions(a, b string) int {
	parts := func(version string) []string { return strings.Split(strings.ReplaceAll(version, " ", "."), ".") }
	return slices.CompareFunc(parts(a), parts(b), func(a, b string) int {
		return cmp.Or(cmp.Compare(len(a), len(b)), cmp.Compare(a, b))
	})
}

// scale rules the chart at round counts, and returns the count at its top.
func (c *chart) scale(tallest int) int {
	step := roundStep(tallest)
	top := (tallest + step - 1) / step * step
	for n := 0; n <= top; n += step {
		c.Rules = append(c.Rules, rule{Y: plotHeight - n*plotHeight/top, Count: n})
	}
	return top
}

// roundStep returns the least of 1, 2, 5, 10, 20 and so on that reaches a count in five steps.
func roundStep(tallest int) int {
	for power := 1; ; power *= 10 {
		for _, digit := range []int{1, 2, 5} {
			if 5*digit*power >= tallest {
				return digit * power
			}
		}
	}
}

func (c *chart) draw(counts [][maxVersions + 1]int, top int) {
	const gap = 0.1 // of a column, at each side of its bar
	width := 100 / float64(len(c.starts))
	every := (len(c.starts) + maxLabels - 1) / maxLabels
	for column, start := range c.starts {
		left, y := float64(column)*width, float64(plotHeight)
		when := start.Format(c.period.layout)
		for _, s := range c.Legend {
			if n := counts[column][s.Colour]; n > 0 {
				height := float64(n) * plotHeight / float64(top)
				y -= height
				c.Bars = append(c.Bars, bar{
					X: left + gap*width, Width: (1 - 2*gap) * width, Y: y, Height: height,
					Colour: s.Colour, Title: fmt.Sprintf("%s: %s of %s", when, count(n, "dump"), s.Name),
				})
			}
		}
		fits := left+width/2 < 95 // a label at the very edge would be cut
		if column%every == 0 && fits {
			c.Labels = append(c.Labels, label{X: left + width/2, Text: when, Minor: len(c.Labels)%2 == 1})
		}
	}
}

// A trend is a small chart of one group, over the same columns. Its Path is one unit high.
type trend struct {
	Columns int
	Path    string
}

func (c *chart) trend(points []point) *trend {
	if c == nil {
		return nil
	}
	counts := make([]int, len(c.starts))
	for _, p := range points {
		if isDated(p.time) {
			counts[c.column(p.time)]++
		}
	}
	var path strings.Builder
	tallest := float64(slices.Max(counts))
	for column, n := range counts {
		if n > 0 {
			height := max(float64(n)/tallest, 0.06) // a single dump stays visible
			fmt.Fprintf(&path, "M%d 1v-%.2fh.8V1z", column, height)
		}
	}
	return &trend{Columns: len(counts), Path: path.String()}
}
