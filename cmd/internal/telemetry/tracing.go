package telemetry

import (
	"cmp"
	"context"
	"log/slog"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/sdk/resource"
	"go.opentelemetry.io/otel/sdk/trace"
	"google.golang.org/grpc/credentials"

	"github.com/txngate/txngate/exchange/setting"
)

// Tracing is the tracing setting.
type Tracing struct {
	// Endpoint is the URL of an OTLP collector's gRPC port. Without it, no span is made.
	Endpoint     string `yaml:"endpoint"`
	setting.Link `yaml:",inline"`
	// SampleRatio is the share of new traces that are kept: all, if nil.
	// A request that is in a trace already follows that trace's choice.
	SampleRatio *float64 `yaml:"sampleRatio"`
}

func (t Tracing) ratio() float64 { return *cmp.Or(t.SampleRatio, new(1.0)) }

// Validate checks the settings.
func (t Tracing) Validate() error {
	p := setting.NewProblems()
	if t != (Tracing{}) {
		p.At("endpoint").Add(t.CheckURL(t.Endpoint))
	}
	if t.ratio() < 0 || t.ratio() > 1 {
		p.At("sampleRatio").Addf("is out of range; use 0 to 1")
	}
	return p.Err()
}

func (t Tracing) start(ctx context.Context, service, version string, log *slog.Logger) (*trace.TracerProvider, error) {
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { log.Warn("tracing failed", "error", err) }))
	options := []otlptracegrpc.Option{otlptracegrpc.WithEndpointURL(t.Endpoint)}
	if t.CAFile != "" {
		roots, err := credentials.NewClientTLSFromFile(t.CAFile, "")
		if err != nil {
			return nil, &setting.Problem{Key: "tracing.caFile", Err: err}
		}
		options = append(options, otlptracegrpc.WithTLSCredentials(roots))
	}
	process, err := resource.New(ctx,
		resource.WithAttributes(attribute.String("service.name", service), attribute.String("service.version", version)),
		resource.WithFromEnv())
	if err != nil {
		return nil, err
	}
	exporter, err := otlptracegrpc.New(ctx, options...)
	if err != nil {
		return nil, err
	}
	sampler := trace.ParentBased(trace.TraceIDRatioBased(t.ratio()))
	return trace.NewTracerProvider(trace.WithBatcher(exporter), trace.WithResource(process), trace.WithSampler(sampler)), nil
}
