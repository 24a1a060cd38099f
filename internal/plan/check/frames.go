package check

import "fmt"

// frameCost is added to a conflict over rates, where they include the overhead of small frames.
func (p examined) frameCost() string {
	if p.Overhead == 0 || p.Config.Kappa > 0 {
		return ""
	}
	return fmt.Sprintf("; that allows for frames of %.0f B, each with %.0f B of overhead, unless min_packet declares larger ones", p.Smallest, p.Overhead)
}

// frameWarnings tells where the plan does not allow for small frames, though the file didn't ask for that.
func (p examined) frameWarnings() []string {
	switch {
	case p.Lenient:
		return []string{"the overhead and cells of small frames don't fit here, so its promises are watched, and such frames can break them; " +
			`set "min_packet: 60" to see what must change, or declare your smallest frame there`}
	case p.Config.Overhead > p.Overhead:
		return []string{"this target's meters and virtual queues can't charge the link's overhead, so it has no effect; lower the link's rate instead"}
	}
	return nil
}
