package console

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/errno"
)

// actionWait is how long a button's request waits for its result.
const actionWait = time.Second

// action is what a button does. run returns the result in words.
type action struct {
	label string
	what  string // a format for the target
	run   func(ctx context.Context, c *client.Client, target string) (string, error)
}

const takeOut, putBack = "Take out of service", "Put in service"

var actions = map[string]action{
	"migrate": {"Migrate", "Migrate %s", move(control.MoveRequest_MIGRATE, "copied to the archive")},
	"stage":   {"Stage", "Stage %s", move(control.MoveRequest_STAGE, "brought to disk")},
	"purge":   {"Purge", "Purge %s", move(control.MoveRequest_PURGE, "freed on disk")},
	"pin":     {"Pin", "Pin %s", move(control.MoveRequest_PIN, "")},
	"unpin":   {"Unpin", "Unpin %s", move(control.MoveRequest_UNPIN, "")},

	"repack":        {"Repack", "Repack cartridge %s", repack},
	"repack-sparse": {"Repack those under half live", "Repack the cartridges under half live%.0s", repackSparse},

	"device-off":    {takeOut, "Take device %s out of service", setDevice(true)},
	"device-on":     {putBack, "Put device %s in service", setDevice(false)},
	"drive-off":     {takeOut, "Take drive %s out of service", operateDrive(control.OperateRequest_OUT_OF_SERVICE)},
	"drive-on":      {putBack, "Put drive %s in service", operateDrive(control.OperateRequest_IN_SERVICE)},
	"cartridge-off": {takeOut, "Take cartridge %s out of service", operateCartridge(control.OperateRequest_OUT_OF_SERVICE)},
	"cartridge-on":  {putBack, "Put cartridge %s in service", operateCartridge(control.OperateRequest_IN_SERVICE)},
	"fetch":         {"Mark as fetched", "Mark cartridge %s as fetched", operateCartridge(control.OperateRequest_FETCH)},
}

type runner = func(context.Context, *client.Client, string) (string, error)

func move(how control.MoveRequest_Action, moved string) runner {
	return func(ctx context.Context, c *client.Client, path string) (string, error) {
		r, err := c.Move(ctx, how, path)
		result := "Done: " + page.Count(r.Files, "file")
		if moved != "" {
			result += ", " + page.Bytes(r.Bytes) + " " + moved
		}
		if r.Skipped > 0 {
			result += fmt.Sprintf("; %d left alone, being pinned or for disk only", r.Skipped)
		}
		return result + ".", err
	}
}

func repack(ctx context.Context, c *client.Client, cartridge string) (string, error) {
	return repacked(c.Archive().Repack(ctx, &control.RepackRequest{Cartridges: []string{sendable(cartridge)}}))
}

func repackSparse(ctx context.Context, c *client.Client, _ string) (string, error) {
	return repacked(c.Archive().Repack(ctx, &control.RepackRequest{}))
}

func repacked(r *control.UpkeepReply, err error) (string, error) {
	return fmt.Sprintf("Done: %s erased, %s copied.", page.Count(len(r.GetCartridges()), "cartridge"), page.Bytes(r.GetCopiedBytes())), err
}

func deviceNumber(text string) (int32, error) {
	n, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		return 0, errno.Errorf(syscall.EINVAL, "%.40q is not a device's number", text)
	}
	return int32(n), nil
}

func setDevice(off bool) runner {
	return func(ctx context.Context, c *client.Client, device string) (string, error) {
		n, err := deviceNumber(device)
		if err == nil {
			_, err = c.Operations().SetDevice(ctx, &control.SetDeviceRequest{Device: uint64(n), OutOfService: off})
		}
		if off {
			return "Done. It takes no new data, and what it has can still be read.", err
		}
		return "Done.", err
	}
}

func operateDrive(how control.OperateRequest_Action) runner {
	return func(ctx context.Context, c *client.Client, drive string) (string, error) {
		n, err := deviceNumber(drive)
		if err == nil {
			_, err = c.Archive().Operate(ctx, &control.OperateRequest{Action: how, Device: &control.OperateRequest_Drive{Drive: n}})
		}
		return "Done.", err
	}
}

func operateCartridge(how control.OperateRequest_Action) runner {
	return func(ctx context.Context, c *client.Client, name string) (string, error) {
		_, err := c.Archive().Operate(ctx, &control.OperateRequest{Action: how, Device: &control.OperateRequest_Cartridge{Cartridge: sendable(name)}})
		return "Done.", err
	}
}

// button sends the page's one form. Its target is in the URL, because a browser
// would change the line breaks in a field, and a name may have some.
type button struct{ Label, What, URL string }

func (v *visit) buttons(target string, names ...string) (buttons []button) {
	for _, name := range names {
		a := actions[name]
		buttons = append(buttons, button{a.label, fmt.Sprintf(a.what, target), link("/act", "do", name, "to", target, "back", ownPage(v.URL.RequestURI()).String())})
	}
	return buttons
}

// act starts a task, and sends the browser back to a page that shows it.
func (c *Console) act(w http.ResponseWriter, v *visit) {
	id, done, err := c.startTask(v)
	if err != nil {
		out := c.frame(v, "Nothing was done")
		out.Problem = err.Error()
		c.render(w, statusOf(err), out)
		return
	}
	select {
	case <-done:
	case <-time.After(actionWait):
	case <-v.Context().Done():
	}
	back := ownPage(v.query("back"))
	back.RawQuery = strings.TrimPrefix(back.RawQuery+"&task="+id, "&")
	http.Redirect(w, v.Request, back.String(), http.StatusSeeOther)
}

func (c *Console) startTask(v *visit) (id string, done <-chan struct{}, err error) {
	name, target := v.query("do"), v.query("to")
	a, ok := actions[name]
	if !ok || (target == "") != (name == "repack-sparse") {
		return "", nil, errno.Errorf(syscall.EINVAL, "%.40q is not an action, or not one for %.80q", name, target)
	}
	ctx, token, user := routed(c.ctx, v.Request), v.session.token, v.user.Name
	return c.tasks.start(v.user.ID, fmt.Sprintf(a.what, target), c.options.now, func() (string, error) {
		as, err := c.dial(token)
		if err != nil {
			return "", err
		}
		defer as.Close()
		result, err := a.run(ctx, as, target)
		c.options.Log.Info("console: action", "user", user, "action", name, "target", target, "ok", err == nil)
		return result, err
	})
}
