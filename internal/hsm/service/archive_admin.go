package service

import (
	"context"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/hierarchy"
	"github.com/collio/collio/internal/hsm/tape"
)

// These keep a status within one message.
const (
	maxCartridges = 10_000
	maxListed     = 1000
	maxText       = 512
)

func firstOf[T any](all []T, n int) []T { return all[:min(len(all), n)] }

// brief makes text short, and fit for a message.
func brief(text string) string { return strings.ToValidUTF8(text[:min(len(text), maxText)], "?") }

func nanoseconds(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixNano()
}

func (a archiveService) Status(ctx context.Context, r *control.ArchiveStatusRequest) (*control.ArchiveStatus, error) {
	if err := a.s.checkAdmin(ctx); err != nil {
		return nil, err
	}
	s, err := a.s.tiers.Status(ctx)
	if err != nil {
		return nil, err
	}
	l := s.Library
	cartridges := slices.DeleteFunc(l.Cartridges, func(c tape.CartridgeStatus) bool { return c.Name <= r.CartridgesAfter })
	reply := &control.ArchiveStatus{
		MoreCartridges: len(cartridges) > maxCartridges, Slots: int32(l.Slots), FreeSlots: int32(l.FreeSlots), Mounts: l.Mounts,
		MigratedBytes: s.Migrated, PurgedBytes: s.Purged, StagedBytes: s.Staged, RecopiedBytes: s.Recopied,
		UnmigratedFiles: s.Unmigrated, UnmigratedBytes: s.UnmigratedBytes,
	}
	for _, t := range s.Tiers {
		reply.Tiers = append(reply.Tiers, &control.TierStatus{Name: t.Name, Kind: t.Kind, Capacity: t.Capacity, Used: t.Used, Live: t.Live})
	}
	for i, d := range l.Drives {
		reply.Drives = append(reply.Drives, &control.DriveStatus{Number: int32(i), Cartridge: brief(d.Cartridge), Busy: d.Busy, OutOfService: d.OutOfService})
	}
	for _, c := range firstOf(cartridges, maxCartridges) {
		reply.Cartridges = append(reply.Cartridges, &control.CartridgeStatus{
			Name: brief(c.Name), Family: c.Family, Capacity: c.Capacity, Used: c.Used, Live: c.Live, Mounts: c.Mounts,
			Full: c.Full, InVault: c.Vault, OutOfService: c.OutOfService, Foreign: c.Foreign, Fault: brief(c.Fault),
		})
	}
	for _, w := range firstOf(l.Queue, maxListed) {
		reply.MountQueue = append(reply.MountQueue, &control.MountStatus{Cartridges: w.Cartridges, Since: nanoseconds(w.Since)})
	}
	for _, o := range firstOf(l.Requests, maxListed) {
		reply.OperatorRequests = append(reply.OperatorRequests, &control.OperatorRequest{Cartridge: o.Cartridge, Since: nanoseconds(o.Since), Waiting: int32(o.Waiting)})
	}
	for _, j := range firstOf(s.Jobs, maxListed) {
		reply.Jobs = append(reply.Jobs, &control.JobStatus{Kind: j.Kind, Subject: brief(j.Subject), Since: nanoseconds(j.Since)})
	}
	if a.s.backups != nil {
		if f := a.s.backups.Failure(); f != nil {
			reply.Alarms = append(reply.Alarms, &control.Alarm{Subject: "metadata backup", Text: brief(f.Err.Error()), Since: nanoseconds(f.Since)})
		}
	}
	for _, alarm := range firstOf(s.Alarms, maxListed) {
		reply.Alarms = append(reply.Alarms, &control.Alarm{Subject: brief(alarm.Subject), Text: brief(alarm.Text), Since: nanoseconds(alarm.Since)})
	}
	return reply, nil
}

func (a archiveService) upkeep(ctx context.Context, work func(context.Context) (hierarchy.Report, error)) (*control.UpkeepReply, error) {
	if err := a.s.checkAdmin(ctx); err != nil {
		return nil, err
	}
	r, err := untilDraining(ctx, a.s, work)
	reply := &control.UpkeepReply{
		Cartridges: firstOf(r.Cartridges, maxCartridges), CopiedBytes: r.Copied, CheckedBytes: r.Checked, Damaged: r.Damaged, Healed: r.Healed,
	}
	for _, name := range firstOf(r.Lost, maxListed) {
		reply.Lost = append(reply.Lost, brief(name))
	}
	return reply, err
}

func (a archiveService) Repack(ctx context.Context, r *control.RepackRequest) (*control.UpkeepReply, error) {
	return a.upkeep(ctx, func(ctx context.Context) (hierarchy.Report, error) {
		if r.All && len(r.Cartridges) > 0 {
			return hierarchy.Report{}, errno.Errorf(syscall.EINVAL, "name cartridges or ask for all, not both")
		}
		return a.s.tiers.Repack(ctx, r.Cartridges, r.All)
	})
}

func (a archiveService) Vault(ctx context.Context, r *control.VaultRequest) (*control.UpkeepReply, error) {
	return a.upkeep(ctx, func(ctx context.Context) (hierarchy.Report, error) { return a.s.tiers.Vault(ctx, int(r.Slots)) })
}

func (a archiveService) Scrub(ctx context.Context, _ *control.ScrubRequest) (*control.UpkeepReply, error) {
	return a.upkeep(ctx, a.s.tiers.Scrub)
}

func (a archiveService) Operate(ctx context.Context, r *control.OperateRequest) (*control.OperateReply, error) {
	if err := a.s.checkAdmin(ctx); err != nil {
		return nil, err
	}
	in, shelve := r.Action == control.OperateRequest_IN_SERVICE, r.Action == control.OperateRequest_SHELVE
	service := in || r.Action == control.OperateRequest_OUT_OF_SERVICE
	_, drive := r.Device.(*control.OperateRequest_Drive)
	var err error
	switch cartridge := brief(r.GetCartridge()); {
	case drive && service:
		err = a.s.tiers.SetDriveInService(int(r.GetDrive()), in)
	case cartridge != "" && service:
		err = a.s.tiers.SetCartridgeInService(cartridge, in)
	case cartridge != "" && (shelve || r.Action == control.OperateRequest_FETCH):
		err = a.s.tiers.SetVault(cartridge, shelve)
	default:
		err = errno.Errorf(syscall.EINVAL, "a drive or a cartridge goes in or out of service, and a cartridge is fetched or shelved")
	}
	if err == nil {
		a.s.log.Info("an operator's action", "action", r.Action.String(), "drive", r.GetDrive(), "cartridge", r.GetCartridge())
	}
	return &control.OperateReply{}, err
}
