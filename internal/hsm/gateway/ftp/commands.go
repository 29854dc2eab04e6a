package ftp

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/client"
)

// What a command needs.
const (
	user = 1 << iota
	argument
	data // it uses up what REST and ALLO said
)

// stamp is the layout of a time in RFC 3659, which is in UTC.
const stamp = "20060102150405"

type handler = func(s *session, ctx context.Context, argument string) (reply, error)

var commands = map[string]struct {
	needs int
	run   handler
}{
	"AUTH": {argument, (*session).auth},
	"PBSZ": {argument, (*session).bufferSize},
	"PROT": {argument, (*session).protect},
	"USER": {argument, (*session).setUser},
	"PASS": {0, (*session).password},
	"FEAT": {0, (*session).features},
	"HELP": {0, always(214, "FEAT lists the extensions. SITE takes CHMOD.")},
	"OPTS": {argument, (*session).options},
	"SYST": {0, always(215, "UNIX Type: L8")},
	"NOOP": {0, always(200, "OK.")},
	"QUIT": {0, always(221, "Goodbye.")},

	"TYPE": {user | argument, oneOf("I", "L 8", "A", "A N")},
	"MODE": {user | argument, oneOf("S")},
	"STRU": {user | argument, oneOf("F")},
	"PASV": {user, (*session).passive},
	"EPSV": {user, (*session).extendedPassive},
	"PORT": {user | argument, active(parsePORT)},
	"EPRT": {user | argument, active(parseEPRT)},
	"REST": {user | argument, (*session).setRestart},
	"ALLO": {user | argument, (*session).allocate},
	"ABOR": {user, (*session).abort},

	"RETR": {user | argument | data, (*session).retrieve},
	"STOR": {user | argument | data, (*session).store},
	"APPE": {user | argument | data, (*session).appendTo},
	"LIST": {user | data, (*session).list},
	"NLST": {user | data, (*session).listNames},
	"MLSD": {user | data, (*session).listFacts},
	"MLST": {user, (*session).showFacts},
	"STAT": {user, (*session).status},

	"PWD":  {user, (*session).showDir},
	"CWD":  {user | argument, (*session).changeDir},
	"CDUP": {user, func(s *session, ctx context.Context, _ string) (reply, error) { return s.changeDir(ctx, "..") }},
	"MKD":  {user | argument, (*session).makeDir},
	"RMD":  {user | argument, (*session).removeDir},
	"DELE": {user | argument, (*session).remove},
	"RNFR": {user | argument, (*session).renameFrom},
	"RNTO": {user | argument, (*session).renameTo},
	"SIZE": {user | argument, (*session).size},
	"MDTM": {user | argument, (*session).modified},
	"MFMT": {user | argument, (*session).setModified},
	"SITE": {user | argument, (*session).site},
}

// olderNames are what some clients still send.
var olderNames = map[string]string{"XPWD": "PWD", "XCWD": "CWD", "XCUP": "CDUP", "XMKD": "MKD", "XRMD": "RMD"}

func always(code int, text string) handler {
	return func(*session, context.Context, string) (reply, error) { return reply{code, text}, nil }
}

// oneOf takes a setting whose values all mean that bytes move unchanged.
func oneOf(values ...string) handler {
	return func(_ *session, _ context.Context, value string) (reply, error) {
		if !slices.Contains(values, strings.ToUpper(value)) {
			return reply{504, "Use " + values[0] + "."}, nil
		}
		return reply{200, "Files move byte for byte."}, nil
	}
}

func (s *session) features(context.Context, string) (reply, error) {
	facts := ""
	for _, f := range allFacts {
		if slices.Contains(s.facts, f) {
			f += "*"
		}
		facts += f + ";"
	}
	text := "Extensions:\nEPRT\nEPSV\nMDTM\nMFMT\nMLST " + facts + "\nREST STREAM\nSIZE\nTVFS\nUTF8"
	if s.tls != nil {
		text += "\nAUTH TLS\nPBSZ\nPROT"
	}
	return reply{211, text}, nil
}

func (s *session) options(_ context.Context, text string) (reply, error) {
	switch option, value, _ := strings.Cut(strings.ToLower(text), " "); {
	case option == "utf8" && value != "off":
		return reply{200, "Names are always UTF-8."}, nil
	case option == "mlst":
		asked := strings.Split(value, ";")
		s.facts = slices.DeleteFunc(slices.Clone(allFacts), func(f string) bool { return !slices.Contains(asked, strings.ToLower(f)) })
		return reply{200, strings.TrimSpace("MLST OPTS " + strings.Join(append(slices.Clip(s.facts), ""), ";"))}, nil
	}
	return reply{501, "That option is not supported."}, nil
}

func parseBytes(text string) (int64, error) {
	n, err := strconv.ParseUint(text, 10, 62)
	if err != nil {
		return 0, reply{501, "Give a number of bytes, below 2^62."}
	}
	return int64(n), nil
}

func (s *session) setRestart(_ context.Context, text string) (_ reply, err error) {
	s.restart, err = parseBytes(text)
	return reply{350, "The next transfer starts there."}, err
}

func (s *session) allocate(_ context.Context, text string) (_ reply, err error) {
	text, _, _ = strings.Cut(text, " ")
	s.sizeHint, err = parseBytes(text)
	return reply{200, "The size will choose the class of service."}, err
}

func quote(name string) string { return `"` + strings.ReplaceAll(escape(name), `"`, `""`) + `"` }

func (s *session) showDir(context.Context, string) (reply, error) {
	return reply{257, quote(s.dir) + " is the current directory."}, nil
}

func (s *session) changeDir(ctx context.Context, name string) (reply, error) {
	n, err := s.client.Stat(ctx, s.ref(name))
	if err != nil {
		return reply{}, err
	}
	if !n.Mode.IsDir() {
		return reply{}, syscall.ENOTDIR
	}
	s.dir = s.resolve(name)
	return reply{250, "Changed directory."}, nil
}

func (s *session) makeDir(ctx context.Context, name string) (reply, error) {
	_, err := s.client.Mkdir(ctx, s.ref(name), 0o755)
	return reply{257, quote(s.resolve(name)) + " created."}, err
}

func (s *session) removeDir(ctx context.Context, name string) (reply, error) {
	return reply{250, "Removed."}, s.client.RemoveDir(ctx, s.ref(name))
}

func (s *session) remove(ctx context.Context, name string) (reply, error) {
	err := s.client.Remove(ctx, s.ref(name))
	if errors.Is(err, fs.ErrNotExist) && s.client.Remove(ctx, s.part(name)) == nil {
		err = nil
	}
	return reply{250, "Removed."}, err
}

func (s *session) renameFrom(ctx context.Context, name string) (reply, error) {
	_, err := s.client.Lstat(ctx, s.ref(name))
	if err == nil {
		s.renaming = s.resolve(name)
	}
	return reply{350, "Send RNTO."}, err
}

func (s *session) renameTo(ctx context.Context, name string) (reply, error) {
	from := s.renaming
	if s.renaming = ""; from == "" {
		return reply{503, "Send RNFR first."}, nil
	}
	return reply{250, "Renamed."}, s.client.Rename(ctx, client.Ref{Path: from}, s.ref(name))
}

func (s *session) size(ctx context.Context, name string) (reply, error) {
	n, err := s.client.Stat(ctx, s.ref(name))
	if err == nil && n.Mode.IsDir() {
		err = syscall.EISDIR
	} else if errors.Is(err, fs.ErrNotExist) {
		if n.Size = s.received(ctx, name); n.Size > 0 {
			err = nil
		}
	}
	return reply{213, strconv.FormatInt(n.Size, 10)}, err
}

func (s *session) modified(ctx context.Context, name string) (reply, error) {
	n, err := s.client.Stat(ctx, s.ref(name))
	return reply{213, n.Modified.UTC().Format(stamp)}, err
}

func (s *session) setModified(ctx context.Context, text string) (reply, error) {
	when, name, _ := strings.Cut(text, " ")
	t, err := time.Parse(stamp, when)
	if err != nil || t.IsZero() || name == "" {
		return reply{501, "Write MFMT YYYYMMDDHHMMSS NAME."}, nil
	}
	_, err = s.client.SetAttributes(ctx, s.ref(name), client.Attributes{Modified: t})
	return reply{213, "Modify=" + t.Format(stamp) + "; " + escape(s.resolve(name))}, err
}

func (s *session) site(ctx context.Context, text string) (reply, error) {
	words := strings.SplitN(text, " ", 3)
	if !strings.EqualFold(words[0], "CHMOD") {
		return reply{500, "SITE takes only CHMOD."}, nil
	}
	bits, err := strconv.ParseUint(words[min(1, len(words)-1)], 8, 12)
	if err != nil || len(words) < 3 || words[2] == "" {
		return reply{501, "Write SITE CHMOD OCTAL NAME."}, nil
	}
	mode := fs.FileMode(bits).Perm()
	if bits&0o1000 != 0 {
		mode |= fs.ModeSticky
	}
	_, err = s.client.SetAttributes(ctx, s.ref(words[2]), client.Attributes{Mode: &mode})
	return reply{200, "Set. The access list, and not the mode, decides who may do what."}, err
}
