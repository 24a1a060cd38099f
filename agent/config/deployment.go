package config

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"

	"github.com/p4cert/p4cert/telemetry"
)

// Other is a switch that runs somebody else's pipeline, which Switch.Pipeline describes.
const Other Target = "other"

// Server names a kind of P4Runtime server.
type Server string

// The kinds of P4Runtime server.
const (
	// ServerBMv2 also stands for any server that holds its meters exactly.
	ServerBMv2      Server = "bmv2"
	ServerBFSwitchd Server = "bf_switchd"
	ServerStratum   Server = "stratum"
)

// Deployment says how a real switch differs from p4cert's own.
type Deployment struct {
	// Server is empty for the target's default; see Switch.P4RuntimeServer.
	Server Server
	// Role is the P4Runtime role under which the agent works, or empty.
	Role string
	// Program is the pipeline to run, or nil.
	Program *Program
	// Unmetered says how Program can fill a queue behind its meters' back. Whoever
	// examines that program sets it; reading a topology doesn't.
	Unmetered string
	// Pipeline is nil unless the target is Other.
	Pipeline *Pipeline
	// GNMIProfile is nil for p4cert's own gNMI server.
	GNMIProfile *telemetry.GNMIProfile
	// GNMILogin is nil where the server asks for none.
	GNMILogin *Login
	// INTFormat is nil for the reports of p4cert's own pipeline. Otherwise it
	// has the options that describe the switch's reports.
	INTFormat *telemetry.INTOptions
	Owner     Owner
}

// P4RuntimeServer returns the kind of server that the switch runs.
func (s *Switch) P4RuntimeServer() Server {
	switch {
	case s.Server != "":
		return s.Server
	case s.Target.IsTofino():
		return ServerBFSwitchd
	}
	return ServerBMv2
}

// Policing reports whether the agent has only meters to work with.
func (s *Switch) Policing() bool { return s.Pipeline != nil && s.Pipeline.Weights == nil }

// withDeployment adds the keys of a Deployment to a switch's.
func (p *parser) withDeployment(s *Switch, known keys) keys {
	what := "switch " + s.Name + ": "
	section := func(read func(*Switch, *yaml.Node, string), key string) setter {
		return func(n *yaml.Node) error {
			read(s, n, what+key)
			return nil
		}
	}
	maps.Copy(known, keys{
		"server":       scalar(&s.Server, oneOf(ServerBMv2, ServerBFSwitchd, ServerStratum)),
		"role":         scalar(&s.Role, shortText),
		"program":      section(p.readProgram, "program"),
		"pipeline":     section(p.readPipeline, "pipeline"),
		"gnmi_profile": section(p.readGNMIProfile, "gnmi_profile"),
		"gnmi_login":   section(p.readLogin, "gnmi_login"),
		"int_format":   section(p.readINTFormat, "int_format"),
	})
	return withOwner(s, known)
}

// checkDeployment runs once the switch's own keys are read and its target is settled.
func (p *parser) checkDeployment(s *Switch, given keyLines) {
	fail := func(key, format string, args ...any) {
		p.fail(max(given[key], s.Pos.Line), "switch %s: %s", s.Name, fmt.Sprintf(format, args...))
	}
	if s.Pipeline != nil && !given.has("target") && !given.has("adapter") {
		s.Target = Other
		if !given.has("telemetry") {
			s.Retarget(Other)
		}
	}
	server := s.P4RuntimeServer()
	switch {
	case s.Target == Other && s.Pipeline == nil:
		fail("target", "target other needs a pipeline that names its meter; \"p4cert inspect P4INFO\" prints one")
	case s.Target != Other && s.Pipeline != nil:
		fail("pipeline", "target %s runs p4cert's own pipeline; for another, use \"target: other\" without the adapter", s.Target)
	case server == ServerStratum && !s.Policing():
		fail("server", "Stratum can't set queues quickly enough for a loop; give a pipeline with a meter and no weights")
	case s.Target != Other && s.Target.IsTofino() != (server == ServerBFSwitchd):
		fail("server", "target %s doesn't run on %s", s.Target, server)
	case s.Program != nil && server != ServerBMv2 && s.Program.P4Info == "" && s.Program.Context == "":
		fail("program", "program: one file will do only for BMv2; %s needs \"p4info\", \"binary\" and \"context\"", server)
	case s.Program != nil && server != ServerBMv2 && s.Program.Context == "":
		fail("program", "program: %s needs \"context\", the compiler's context.json", server)
	case s.Program != nil && server == ServerStratum && s.Program.BFRT == "":
		fail("program", "program: stratum needs \"bfrt\", the compiler's bfrt.json")
	case s.INTFormat != nil && s.Target != Other:
		fail("int_format", "int_format describes another pipeline's reports; p4cert's own need none")
	case s.Policing():
		for _, key := range []string{"telemetry", "gnmi_profile", "gnmi_login", "int_format"} {
			if given.has(key) {
				fail(key, "%s is of no use with meters only, as no backlog is certified; remove it, or give the pipeline's weights", key)
			}
		}
		s.Telemetry = nil
	default:
		p.checkDepthSources(s, given, fail)
	}
}

func (p *parser) filePath(s string) (string, error) {
	if s == "" {
		return "", errors.New("is empty")
	} else if filepath.IsAbs(s) {
		return s, nil
	}
	return filepath.Join(filepath.Dir(p.file), s), nil
}

// shortText accepts a name that another system chose.
func shortText(s string) (string, error) {
	if s == "" || len(s) > 512 || strings.ContainsFunc(s, unicode.IsControl) {
		return "", fmt.Errorf("%.40q is not one line of 1 to 512 characters", s)
	}
	return s, nil
}

// Login says where a user name and password are kept. It never holds a password.
type Login struct {
	// One of each group is set: the text itself, a file, or an environment variable.
	Username, UsernameFile, UsernameEnv string
	PasswordFile, PasswordEnv           string
}

var variablePattern = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)

func variableName(s string) (string, error) {
	if !variablePattern.MatchString(s) { // It isn't quoted, in case it is the password.
		return "", errors.New("must be the name of an environment variable, without a $")
	}
	return s, nil
}

func (p *parser) readLogin(s *Switch, n *yaml.Node, what string) {
	l := &Login{}
	s.GNMILogin = l
	before := p.failures
	given := p.object(n, what, keys{
		"username":      scalar(&l.Username, shortText),
		"username_file": scalar(&l.UsernameFile, p.filePath),
		"username_env":  scalar(&l.UsernameEnv, variableName),
		"password_file": scalar(&l.PasswordFile, p.filePath),
		"password_env":  scalar(&l.PasswordEnv, variableName),
		"password": func(*yaml.Node) error {
			return errors.New("doesn't belong in a topology; use password_file or password_env")
		},
	})
	if p.failures == before && (len(given) != 2 || given.has("password_file") == given.has("password_env")) {
		p.fail(n.Line, "%s needs one of username, username_file and username_env, and one of password_file and password_env", what)
	}
}
